// Each framework behind `protect`, with one handler that takes every request.
import { createServer, type IncomingMessage } from 'node:http'
import express from 'express'
import Fastify from 'fastify'
import Koa from 'koa'
import { onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'
import { type ProtectOptions, protect } from 'xttps/node'
import { api, trust } from '../../support/endpoints.ts'
import { listening } from './requests.ts'

/** `path` is the framework's own reading. */
type Handler = (request: IncomingMessage, path?: string) => void

const bare = (handle: Handler) => (request, response) => {
  handle(request)
  response.end()
}

function koa(handle: Handler, proxy: boolean) {
  const app = new Koa({ proxy }).use((context) => {
    handle(context.req, context.URL.pathname)
    context.body = ''
  })
  return app.callback()
}

export const FRAMEWORKS = {
  'node:http': bare,
  'node:http with WebSockets of its own': bare,
  Express: (handle: Handler) =>
    express().use((request, response) => {
      handle(request, request.path)
      response.end()
    }),
  Koa: (handle: Handler) => koa(handle, false),
  'Koa behind a proxy': (handle: Handler) => koa(handle, true),
  async Fastify(handle: Handler) {
    const app = Fastify().all('/*', (request, reply) => {
      handle(request.raw, `/${request.params['*']}`)
      reply.send('')
    })
    await app.ready()
    return app.routing
  },
}

export async function startProtected(name: string, handle: Handler, options: Partial<ProtectOptions> = {}) {
  const listener = protect(await FRAMEWORKS[name](handle), { identity: api, trust, pow: { min: 0 }, ...options })
  const server = createServer(listener).on('upgrade', listener.upgrade)
  if (name.includes('WebSockets')) new WebSocketServer({ server })
  onTestFinished(() => listener.close({ timeout: 0 }))
  return listening(server)
}
