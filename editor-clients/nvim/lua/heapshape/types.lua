-- The project's data structures, as text in a window of their own.
local server = require("heapshape.server")

local M = {}

local HIGHLIGHTS = {
  Title = [[^\S.\{-}\ze\(  \| (\d\+)$\)]],
  Directory = [[[^ ,]\+:\d\+]],
  Identifier = [[`[^`]\+`]],
  DiagnosticOk = [[  \zsproved\ze  ]],
  DiagnosticWarn = [[  \zslikely\ze  ]],
}

---@param page { text: string }
---@param client vim.lsp.Client
local function open(page, client)
  local buffer = vim.api.nvim_create_buf(false, true)
  vim.api.nvim_buf_set_lines(buffer, 0, -1, false, vim.split(page.text, "\n", { trimempty = true }))
  vim.bo[buffer].bufhidden, vim.bo[buffer].modifiable = "wipe", false
  -- Places are relative to the project's root, which `gF` must search.
  if client.root_dir then
    vim.bo[buffer].path = vim.fn.escape(client.root_dir, " ,") .. ",,"
  end
  local window = vim.api.nvim_open_win(buffer, true, { split = "below" })
  vim.wo[window][0].linebreak, vim.wo[window][0].breakindent = true, true
  for group, pattern in pairs(HIGHLIGHTS) do
    vim.cmd(("syntax match %s /%s/"):format(group, pattern))
  end
  vim.keymap.set("n", "q", "<Cmd>close<CR>", { buffer = buffer, desc = "Close the data structures" })
end

---@param name? string a record or a global, to show alone and with its evidence
function M.show(name)
  server.ask("heapshape/types", "the server does not know this buffer", open, { type = name })
end

return M
