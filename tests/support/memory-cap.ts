// The cap on memory under which every process of tests runs.
import { getHeapStatistics } from 'node:v8'
import { afterAll, expect } from 'vitest'

// Buffers lie outside the heap that vitest.config.ts caps, and no portable flag bounds them, so the peak is checked.
afterAll(() => {
  expect(getHeapStatistics().heap_size_limit / 2 ** 20, 'the cap on the heap, in MiB').toBeLessThan(1024)
  expect(process.resourceUsage().maxRSS / 1024, 'the peak of resident memory, in MiB').toBeLessThan(1024)
})
