"""What an engineer or analyst asks of a workspace: status, repair, explain, inspect."""
