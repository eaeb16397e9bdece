"""Reads what pw.x writes. The only code that knows its formats and that of UPF files."""
