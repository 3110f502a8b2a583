import { createServer } from 'node:http'
import { onTestFinished, test } from 'vitest'
import { protect } from 'xttps/node'
import { api, silenceErrors, startClient, trust } from '../../support/endpoints.ts'
import { PATIENT } from '../../support/seeds.ts'
import { listening } from '../guards/requests.ts'
import { byFetch, byNode, nodeDifferential, service } from './node-play.ts'

test('protect changes nothing for a node:http service that answers early or breaks off', PATIENT, async () => {
  silenceErrors()
  const listener = protect(service, { identity: api, trust, pow: { min: 0 }, public: ['/run/*'] })
  onTestFinished(() => listener.close({ timeout: 0 }))
  const host = `127.0.0.1:${await listening(createServer(listener).on('upgrade', listener.upgrade))}`
  const { fetch } = startClient()
  await nodeDifferential(3, async () => ({
    'over http': byFetch(fetch, `http://${host}`),
    'over ws': byFetch(fetch, `ws://${host}`),
    'on a public route': byNode(`http://${host}`),
  }))
})
