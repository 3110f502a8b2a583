import { test } from 'vitest'
import { MODEL_TIMEOUT, playHistories } from './model/run.ts'

test('through generated histories on SQLite, verifiers accept and refuse whom the model says', MODEL_TIMEOUT, () =>
  playHistories(4),
)
