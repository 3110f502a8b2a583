import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { installed } from './project.ts'
import { autoSuite, driveAt, smokeSuite, useStage } from './smoke.ts'
import { startWorkerd } from './workerd.ts'

describe.skipIf(!installed('workerd'))('workerd', () => {
  const stage = useStage()
  let workerd: Awaited<ReturnType<typeof startWorkerd>>
  beforeAll(async () => {
    workerd = await startWorkerd(stage.project, 'worker.mjs', stage.world.config)
  })
  afterAll(() => workerd?.stop())

  describe.for(['http', 'ws'] as const)('as a server on two isolates, over %s', (scheme) => {
    smokeSuite({ scheme, world: () => stage.world, port: () => workerd.port, polls: true })
  })
  describe('as a client that outlives the request which made it', () => {
    smokeSuite({ scheme: 'http', world: () => stage.world, drive: (input) => driveAt(workerd.port)(input) })
    autoSuite({ world: () => stage.world, drive: (input) => driveAt(workerd.port)(input) }, 'http')
  })

  test('answers health checks, and shows its page and metrics', async () => {
    const headers = { authorization: 'Bearer the-token-of-the-operator' }
    for (const path of ['/health', '', '/view', '/metrics', '/health']) {
      expect((await fetch(`http://127.0.0.1:${workerd.port}/operator${path}`, { headers })).status, path).toBe(200)
    }
  })

  test('saw no request use the I/O or promises of another', () => {
    expect(workerd.output()).not.toMatch(/different request|hung|hanging|global scope/i)
  })
})
