"""The operator's page and the subject's page, and the HTTP routes beside them."""
