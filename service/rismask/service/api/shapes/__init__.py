"""The JSON of requests and answers, as Pydantic models. The OpenAPI document and the SDK come from them."""
