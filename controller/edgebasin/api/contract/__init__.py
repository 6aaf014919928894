"""The types of requests and answers, and the OpenAPI document that is generated from them."""
