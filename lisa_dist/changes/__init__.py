"""What has changed since the last vintage, in the extract and in the plan, and whether a refresh may go on."""
