"""Reading a report as a browser would."""

from html.parser import HTMLParser

import scrmodels as scr


class Report(HTMLParser):
    """`text` is by section, with the finding under "", and `rows` are those of all its tables."""

    def __init__(self, idata, folder, **options):
        super().__init__()
        self.tags, self.links, self.rows = [], [], []
        self.text, self._section, self._in_cell = {"": ""}, "", False
        scr.write_report(idata, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8").partition("</style>")[2])

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        if tag == "section":
            self._section = dict(attrs)["id"]
            self.text[self._section] = ""
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td"):
            self.rows[-1].append("")
        self._in_cell = tag in ("th", "td")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text[self._section] += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def number(self, row, column=1):
        cell = next(cells[column] for cells in self.rows if cells[0] == row)
        return float(cell.replace(",", "").replace("\N{MINUS SIGN}", "-"))
