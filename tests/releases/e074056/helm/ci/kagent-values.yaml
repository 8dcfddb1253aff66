mode: kagent
image:
  repository: registry.example/share-proxy
database:
  url: postgres://kagent@kagent-postgresql:5432/kagent?sslmode=disable
  passwordSecret: {name: kagent-postgresql, key: POSTGRES_PASSWORD}
config:
  auth: header
  defaultUser: admin@kagent.dev
