"""Getting started and cleaning up: init, importers, check and restore."""
