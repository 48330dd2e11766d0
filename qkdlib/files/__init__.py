"""Files in and out; see the page "File formats and limits". The mathematics imports none of this.

``text`` and ``workbook`` give rows of cells, and ``reader`` finds the header among them by its
``headings``. That gives the ``layout``, by which ``body`` collects the ``cells`` below it. One
module for each kind of table turns those into numbers. ``results`` holds a result as JSON.
"""
