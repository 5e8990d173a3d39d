-- :checkhealth heapshape
local server = require("heapshape.server")

local M = {}

---@param program string
local function check_program(program)
  if vim.fn.executable(program) == 0 then
    return vim.health.error(("`%s` was not found"):format(program), server.INSTALL_ADVICE)
  end
  local result = vim.system({ program, "--version" }, { text = true }):wait(30000)
  if result.code == 0 and vim.startswith(result.stdout, "heapshape") then
    vim.health.ok(("%s at %s"):format(vim.trim(result.stdout), vim.fn.exepath(program)))
  else
    vim.health.error(("`%s` is not a working heapshape: %s"):format(program, result.stderr), server.INSTALL_ADVICE)
  end
end

function M.check()
  vim.health.start("heapshape")
  if vim.fn.has("nvim-0.11") == 0 then
    return vim.health.error("this plugin needs Neovim 0.11 or later")
  end
  local program = server.program()
  if program then
    check_program(program)
  end
  if vim.fn.executable("cc") == 1 then
    vim.health.ok("`cc` is there to name the folders of the system's headers")
  else
    vim.health.warn("`cc` was not found, so only built-in declarations of libc are known", "install a C compiler")
  end
  if vim.fn.exists(":Heapshape") == 0 then
    vim.health.warn("the plugin is not set up", 'call `require("heapshape").setup()`')
  end
  local clients = vim.lsp.get_clients({ name = server.NAME })
  for _, client in ipairs(clients) do
    vim.health.ok("running for " .. (client.root_dir or "single files"))
  end
  if #clients == 0 then
    vim.health.info("not running; it starts with the first C file")
  end
end

return M
