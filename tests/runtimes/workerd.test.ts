import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { createProject, installed, type Project } from './project.ts'
import { driveAt, smokeSuite, startWorld, type World } from './smoke.ts'
import { startWorkerd } from './workerd.ts'

describe.skipIf(!installed('workerd'))('workerd', () => {
  let world: World
  let project: Project
  let workerd: Awaited<ReturnType<typeof startWorkerd>>
  beforeAll(async () => {
    world = await startWorld()
    project = createProject()
    workerd = await startWorkerd(project, 'worker.mjs', world.config)
  })
  afterAll(async () => {
    await workerd?.stop()
    await world?.ca.close()
    project?.remove()
  })

  describe.for(['http', 'ws'] as const)('as a server on two isolates, over %s', (scheme) => {
    smokeSuite({ scheme, world: () => world, port: () => workerd.port, polls: true })
  })
  describe('as a client that outlives the request which made it', () => {
    smokeSuite({ scheme: 'http', world: () => world, drive: (input) => driveAt(workerd.port)(input) })
  })

  test('saw no request use the I/O or promises of another', () => {
    expect(workerd.output()).not.toMatch(/different request|hung|hanging|global scope/i)
  })
})
