import { afterAll, beforeAll, describe } from 'vitest'
import { createProject, installed, runtime } from './project.ts'
import { driveAt, smokeSuite, startWorld, type World } from './smoke.ts'

describe.for([
  { title: `Node ${process.versions.node} with Hono 4`, hono: 4, file: 'node.mjs', needs: undefined },
  { title: 'Node 24 with Hono 5', hono: 5, file: 'node.mjs', needs: 'node' },
  { title: 'Bun', hono: 4, file: 'bun.mjs', needs: 'bun' },
] as const)('$title', ({ hono, file, needs }) => {
  describe.skipIf(needs && !installed(needs))('runs', () => {
    let world: World
    let port: number
    const cleanUp: (() => unknown)[] = []
    beforeAll(async () => {
      world = await startWorld()
      const project = createProject({ hono })
      cleanUp.unshift(project.remove, world.ca.close)
      const child = await project.start(needs ? runtime(needs) : process.execPath, file, world.config)
      cleanUp.unshift(child.stop)
      port = child.port
    })
    afterAll(async () => {
      for (const step of cleanUp) await step()
    })

    describe.for(['http', 'ws'] as const)('a server over %s', (scheme) => {
      smokeSuite({ scheme, world: () => world, port: () => port })
    })
    describe.for(['http', 'ws', 'xttps'] as const)('a client over %s', (scheme) => {
      smokeSuite({ scheme, world: () => world, drive: (input) => driveAt(port)(input) })
    })
  })
})
