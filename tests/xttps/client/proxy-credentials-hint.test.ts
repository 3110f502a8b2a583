import { expect, test } from 'vitest'
import { startClient } from '../../support/endpoints.ts'

test("a forward proxy's 407 on the HTTP carrier names its password as the cause", async () => {
  const client = startClient({ fetch: async () => new Response('Denied', { status: 407 }) })
  await expect(client.fetch('http://localhost/')).rejects.toThrow(/HTTP 407.*password/)
})
