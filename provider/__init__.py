"""The plugin, its Processing provider, the library installer and the bundled models."""
