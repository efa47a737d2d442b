"""Saves a result as an HTML report, from the template `report.html`, or as figures."""
