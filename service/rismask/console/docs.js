// Swagger UI would otherwise send the schema's address to a validator on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#swagger-ui", validatorUrl: null, tryItOutEnabled: true });
