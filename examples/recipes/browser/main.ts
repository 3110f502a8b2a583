// Serves a page, and an XTTPS route for it to call.
import { readFile } from 'node:fs/promises'
import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import { getPeer, xttps } from 'xttps/hono'
import { loadIdentity, loadTrust } from 'xttps/node'

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>XTTPS from a browser</title>
<h1>XTTPS from a browser</h1>
<form>
  <p><label>Identity file <input name="identity" type="file" accept=".json" required></label>
  <p><label>Its password, if any <input name="password" type="password"></label>
  <p><button>Call /hello</button>
</form>
<output></output>
<script type="module" src="/page.js"></script>`

const script = await readFile(new URL('browser-page.js', import.meta.url), 'utf8')
const trust = await loadTrust('xssl-ca/root.cert.json')

const app = new Hono()
// Registered before the tunnel, and so public.
app.get('/', (c) => c.html(PAGE, 200, { 'content-security-policy': "script-src 'self'; form-action 'none'" }))
app.get('/page.js', (c) => c.body(script, 200, { 'content-type': 'text/javascript' }))
app.get('/roots.json', (c) => c.json(trust.roots))

app.use(xttps({ app, identity: await loadIdentity('api.id.json'), trust }))
app.get('/hello', (c) => c.text(`Hello, ${getPeer(c).subject}.`))

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: Number(process.env.PORT ?? 8787) }, ({ port }) => {
  console.log(`Open http://127.0.0.1:${port} and choose alice.id.json`)
})
