import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import express from 'express'
import { adminApp } from 'xttps/admin'
import { attach, listen, peerOf, protect } from 'xttps/node'
import { options, stopOnSignal } from './endpoint.mjs'
import { nodeListener, settings } from './ledger.mjs'

const app = express().use((request, response) => nodeListener(request, response, peerOf(request)))
const listener = protect(app, options)

const server = attach(listener, createServer(listener)).listen(settings.http, '127.0.0.1')
await listen({ tunnel: listener, port: settings.tcp, overrideGlobalObjects: false })
const admin = getRequestListener(adminApp(listener, { token: settings.token }).fetch, { overrideGlobalObjects: false })
createServer(admin).listen(settings.admin, '127.0.0.1')
stopOnSignal(listener, server)
