"""What users get: the results classes, and the labelled numbers that they return.

``base``, ``single_index``, ``plsim`` and ``multi_index`` hold the public signatures and
docstrings. The work is done by plain functions in the other modules.

Users pickle what the methods return, and a pickle names its class's module. So the
classes in ``effects``, ``hypotheses`` and ``regions`` stay there, and keep their
attributes.
"""
