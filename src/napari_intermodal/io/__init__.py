"""Images, points, tables and transforms in the files of other programs: one module a format."""
