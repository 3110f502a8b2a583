#!/usr/bin/env node
import { runProgram } from '../xssl/terminal/run.ts'
import { xttpsProgram } from '../xttps/tools/program.ts'

void runProgram(xttpsProgram())
