"""What the CF conventions, and the habits of weather files, say about a variable."""
