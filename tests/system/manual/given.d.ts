// The types of given.mjs.
declare const app: import('hono').Hono
declare const identity: import('xttps/xssl').Identity
declare const trust: import('xttps/xssl').Trust
declare const tunnel: import('xttps/hono').Tunnel
declare const client: import('xttps').Client
declare const server: import('node:http').Server

declare module 'cloudflare:workers' {
  const env: Record<'IDENTITY' | 'TRUST' | 'STORE_SECRET', string> & {
    SESSIONS: Parameters<typeof import('xttps/workers').durableObjectStore>[0]
  }
}
