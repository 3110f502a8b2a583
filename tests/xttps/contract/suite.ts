import { describe } from 'vitest'
import { CARRIERS } from '../../support/serve.ts'
import { compressionCases } from './cases/compression.ts'
import { honoCases } from './cases/hono.ts'
import { messageCases } from './cases/messages.ts'
import { objectCases } from './cases/objects.ts'
import { redirectCases } from './cases/redirects.ts'
import { streamCases } from './cases/streams.ts'
import { contractFor } from './compare.ts'

/** Hono's Node adapter replaces the global Request and Response for good, so each setting has a test file of its own. */
export function contractSuite(overrideGlobalObjects: boolean, carrier?: 'auto') {
  describe.each(carrier ? (['ws'] as const) : CARRIERS)('over %s, as over plain HTTP', (scheme) => {
    const contract = contractFor(scheme, overrideGlobalObjects, carrier)
    describe('messages', () => messageCases(contract))
    describe('redirects', () => redirectCases(contract))
    describe('compression', () => compressionCases(contract))
    describe('streams', () => streamCases(contract))
    describe('Hono', () => honoCases(contract))
    describe('Request and Response objects', () => objectCases(contract))
  })
}
