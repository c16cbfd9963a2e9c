"""What users get: the results classes, and the labelled numbers that they return.

``base``, ``single_index``, the ``*_methods`` and a module for each model hold
the public signatures and docstrings. Plain functions in the others do the work.

Users pickle what the methods return, and a pickle names its class's module. So the
classes in ``effects``, ``hypotheses`` and ``regions`` stay there, and keep their
attributes.
"""
