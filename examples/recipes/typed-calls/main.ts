// Hono's typed client takes a `fetch`, so calls through XTTPS keep the types of their routes.
import { hc } from 'hono/client'
import { createClient } from 'xttps'
import { listen, loadIdentity, loadTrust } from 'xttps/node'
import { type Api, api } from './app.ts'

const trust = await loadTrust('xssl-ca/root.cert.json')
const server = await listen({ app: api, identity: await loadIdentity('api.id.json'), trust, port: 0 })

const client = createClient({ identity: await loadIdentity('alice.id.json'), trust })
const remote = hc<Api>(`xttps://127.0.0.1:${server.port}`, { fetch: client.fetch })

const { subject, roles } = await (await remote.me.$get()).json()
console.log({ subject, roles })

const created = await remote.notes.$post({ json: { text: 'Typed from end to end.' } })
console.log(created.status, created.status === 201 ? (await created.json()).author : 'refused')
console.log(await (await remote.notes.$get()).json())

await client.close()
await server.close()
