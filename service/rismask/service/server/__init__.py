"""The `rismask` command, and the processes in which it runs the API. Nothing else imports it."""
