"""What a placed image gives the user: labels, tables and doubts."""
