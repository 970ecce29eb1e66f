"""Translation between the model's values and the API's messages, for server and client."""
