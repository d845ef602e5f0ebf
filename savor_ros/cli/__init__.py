"""The `savor` command."""
