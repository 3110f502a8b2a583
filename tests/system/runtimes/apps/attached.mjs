import { serve } from '@hono/node-server'
import { attach } from 'xttps/node'
import { createApp } from './app.mjs'

const { fetch, tunnel } = createApp(JSON.parse(process.env.CONFIG))
const server = serve({ fetch, port: 0, hostname: '127.0.0.1' }, ({ port }) => console.log(`listening on ${port}`))
attach(tunnel, server)
