"""What the footage shows: pictures, silhouettes, features and joints."""
