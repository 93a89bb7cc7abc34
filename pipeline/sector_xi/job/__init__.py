"""The stages that involve a workspace: taking a delivery, continuing a history, publishing."""
