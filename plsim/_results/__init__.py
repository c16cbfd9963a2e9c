"""What a fit returns: labelled numbers, tests, summaries and plots.

The results classes are built in layers, a file for each. On ``base`` stand, for one
index, ``statistics``, ``prediction``, ``testing``, ``plotting`` and ``single_index``;
for several, ``surface_statistics`` and ``multi_index``.
"""
