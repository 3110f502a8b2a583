export { serviceClient } from '../xttps/operator/client.ts'
export { operatorEndpoint } from '../xttps/operator/endpoint.ts'
