"""Reading what users write: TOML files, profiles and plug-ins."""
