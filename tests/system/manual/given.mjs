// What the guides' samples take from the tutorial.
import { Hono } from 'hono'
import { createClient } from 'xttps'
import { xttps } from 'xttps/hono'
import { loadIdentity, loadTrust } from 'xttps/node'

const identity = await loadIdentity('api.id.json')
const trust = await loadTrust('xssl-ca/root.cert.json')
const app = new Hono()
const tunnel = xttps({ app, identity, trust })
Object.assign(globalThis, { app, identity, trust, tunnel, client: createClient({ identity, trust }) })
