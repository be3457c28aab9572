"""Importers turn another tool's files into the files of a case folder, by name."""
