"""The model as one penalised M-estimator (Yu and Ruppert 2002; Wood 2011).

Read ``search.py`` first. It fits the ``straight`` model, gives each curve a ``basis``,
and lets ``descent`` alternate Newton's steps with the ``criterion``'s penalties.
"""
