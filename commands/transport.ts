export { serviceClient } from '../xttps/operator/client.ts'
export { operatorEndpoint } from '../xttps/tools/operator-endpoint.ts'
