"""The database that jobs and surfaces share: connections, tables, migrations and queues."""
