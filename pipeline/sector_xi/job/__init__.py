"""The stages that involve a workspace: continuing a history, publishing, and reading back."""
