-- nvim --clean -l editor-clients/nvim/test/run.lua, with heapshape on PATH.
local Editor = dofile(vim.fs.dirname(arg[0]) .. "/editor.lua")

local SETUP = 'require("heapshape").setup()'
local STATUS_LINE = [[vim.o.statusline = "<%{v:lua.require'heapshape'.status()}>"]] .. "\n"
local INLINE_LEAK = "free%(xs%);.*■.*lost"
local MEND = "/free(xs\rcwdestroy\28\14"
local passed, failed = 0, 0

local function test(name, init, body, text)
  local editor = Editor.open(init, text)
  local ok, failure = pcall(body, editor)
  if ok then
    passed = passed + 1
    io.write("ok      ", name, "\n")
  else
    failed = failed + 1
    io.write("FAILED  ", name, "\n", failure, "\n", table.concat(editor:lines(), "\n"), "\n")
  end
  editor:close()
end

test("a leak shows inline until it is mended", SETUP, function(editor)
  editor:sees(INLINE_LEAK)
  editor:type(MEND)
  editor:saves("destroy%(xs%);")
  editor:sees("destroy%(xs%);%s*$")
  editor:stops_seeing("■")
end)

local ON_SAVE = STATUS_LINE .. 'require("heapshape").setup({ settings = { analyse = "save" } })'
test("analysis can wait for a save", ON_SAVE, function(editor)
  editor:sees("<1 faulty")
  editor:type(MEND .. "gg/xs; p\rK")
  editor:sees("╔")
  editor:sees("<1 faulty")
  editor:saves("destroy%(xs%);")
  editor:sees("<3 proved>")
  editor:stops_seeing("■")
end)

test("other diagnostics are shown as before", SETUP, function(editor)
  editor:sees(INLINE_LEAK)
  editor:type(':lua vim.diagnostic.set(vim.api.nvim_create_namespace("x"), 0, {{lnum=1, col=0, message="other"}})\r')
  editor:sees("^E #include <stdlib.h>%s*$")
end)

test("a hover describes and draws the list, as text", SETUP, function(editor)
  editor:sees(INLINE_LEAK)
  editor:type("/xs; p\rK")
  editor:sees("list along")
  editor:sees("╔.*node")
  assert(not editor:find("data:image"))
end)

test("a code action marks a parallel loop", SETUP, function(editor)
  editor:sees(INLINE_LEAK)
  editor:type("/for (struct\rgra")
  local choice = editor:sees("^%d+: Mark"):match("%d+")
  editor:type(choice .. "\r")
  editor:sees("// heapshape: parallel")
  editor:saves("// heapshape: parallel\n *for %(struct")
end)

test("lenses are shown when asked for", 'require("heapshape").setup({ lenses = true })', function(editor)
  editor:sees("for %(struct.*[Pp]arallel")
end)

test("a finding's path goes to the quickfix list, with the heap at each step", SETUP, function(editor)
  editor:sees(INLINE_LEAK)
  editor:type("/free(xs\r:Heapshape path\r")
  editor:sees("Quickfix List.*leak")
  editor:type("G")
  editor:sees("list.c|33 col")
  editor:type(":Heapshape heap\r")
  editor:sees("! .*node")
  editor:type("k")
  editor:stops_seeing("! .*node")
end)

test("the data structures open in a window, whose places can be followed", SETUP, function(editor)
  editor:sees(INLINE_LEAK)
  editor:type(":Heapshape types\r")
  editor:sees("^Linked structures")
  editor:sees("next +%l+ +owns the rest of the list")
  editor:type("q")
  editor:stops_seeing("Linked structures")
  editor:type(":Heapshape types nod\r")
  editor:sees("did you mean `struct node`")
  editor:type(":Heapshape types struct node\r")
  editor:sees("list.c:%d+: `destroy`")
  editor:type("/list.c:4\rgF:echo 'at' expand('%:t') line('.')\r")
  editor:sees("^at list.c 4")
end)

test("the status says why a function is unknown", STATUS_LINE .. SETUP, function(editor)
  editor:sees("<1 unknown>")
  editor:type(":Heapshape status\r")
  editor:sees("list.c|2 col.*pass: unsupported")
end, { "#define NOP \"nop\"", "void pass(void) { asm goto(NOP :::: out); out:; }" })

test("the native configuration works alone", 'vim.lsp.enable("heapshape")', function(editor)
  editor:sees("^[EW] +free%(xs%);%s*$")
end)

test("a restart brings a new server", SETUP, function(editor)
  editor:sees(INLINE_LEAK)
  editor:type(":Heapshape restart\r")
  editor:type(":lua vim.wait(9e4, function() return vim.lsp.get_clients()[1] ~= nil end)")
  editor:type(' print("client " .. vim.lsp.get_clients()[1].id)\r')
  editor:sees("^client 2")
  editor:sees(INLINE_LEAK)
end)

test("the health check finds the server", SETUP, function(editor)
  editor:sees("int main")
  editor:type(":checkhealth heapshape\r")
  editor:sees("OK heapshape %d")
end)

local MISSING = 'require("heapshape").setup({ cmd = { "absent-heapshape" } })'
test("a missing server is reported", MISSING, function(editor)
  editor:sees("`absent%-heapshape` was not found.*cargo install")
end)

test("a crash is reported", 'require("heapshape").setup({ cmd = { "false" } })', function(editor)
  editor:sees("the server crashed.*:Heapshape restart")
end)

test("a misspelt option is named", 'require("heapshape").setup({ lens = true })', function(editor)
  editor:sees("`lens` is not an option")
end)

io.write(("neovim: %d passed, %d failed\n"):format(passed, failed))
os.exit(failed == 0 and 0 or 1)
