"""What is looked for in a table, to warn of it. Nothing here changes the data."""
