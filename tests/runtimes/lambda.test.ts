import { afterAll, beforeAll, describe } from 'vitest'
import { type Redis, startRedis } from '../stores/redis-server.ts'
import { available } from '../support/services.ts'
import { createProject, type Project } from './project.ts'
import { smokeSuite, startWorld, type World } from './smoke.ts'

describe.skipIf(!available('redis-server'))("Hono's AWS Lambda adapter", () => {
  let world: World
  let project: Project
  let redis: Redis
  beforeAll(async () => {
    world = await startWorld()
    project = createProject()
    redis = await startRedis()
  })
  afterAll(async () => {
    await redis?.stop()
    await world?.ca.close()
    project?.remove()
  })

  describe.for(['function URL', 'REST API', 'load balancer'])('on the events of a %s', (event) => {
    let port: number
    beforeAll(async () => {
      const child = await project.start(process.execPath, 'lambda.mjs', { ...world.config, redis: redis.url, event })
      port = child.port
      return () => child.stop()
    })
    smokeSuite({ scheme: 'http', world: () => world, port: () => port, buffers: true, polls: true })
  })
})
