"""Maps and curves drawn with pyqtgraph."""
