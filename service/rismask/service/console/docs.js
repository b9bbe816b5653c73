// Behind a proxy the service lives under this page's folder, which the schema cannot know.
const servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];
const spec = await (await fetch("openapi.json")).json();
// Swagger UI would otherwise send the schema's address to a validator on the internet.
SwaggerUIBundle({ spec: { ...spec, servers }, dom_id: "#swagger-ui", validatorUrl: null, tryItOutEnabled: true });
