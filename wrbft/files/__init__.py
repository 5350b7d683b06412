"""Site lists and vehicle data, read from files as people really have them.

`formats` turns a file into rows, `columns` finds what they mean, and both stand on `base`.
It may import `errors`, and knows nothing of nodes.
"""

from wrbft.files.base.options import FileOptions
from wrbft.files.model import Record, Site
from wrbft.files.reading import Reading
from wrbft.files.records import read_records
from wrbft.files.sites import read_sites

__all__ = ["FileOptions", "Reading", "Record", "Site", "read_records", "read_sites"]
