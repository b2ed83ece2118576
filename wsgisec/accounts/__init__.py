"""Users, sessions, keys and second factors, and the SQL store that keeps them. Nothing here knows WSGI."""
