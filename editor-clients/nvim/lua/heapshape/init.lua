-- Shape analysis of C; see :help heapshape.
local server = require("heapshape.server")
local status = require("heapshape.status")
local types = require("heapshape.types")
local views = require("heapshape.views")

local M = {
  path = views.path,
  heap = views.heap,
  types = types.show,
  status = status.summary,
  restart = server.restart,
}

---@class heapshape.Options
---@field cmd? string[] the command that starts the server
---@field inline? boolean show findings at the end of their line (default true)
---@field lenses? boolean show a lens on parallel loops and calls (default false)
---@field settings? table<string, any> the server's settings, as in heapshape.toml

local OPTION_TYPES = { cmd = "table", inline = "boolean", lenses = "boolean", settings = "table" }

---@type table<string, fun()>
local SUBCOMMANDS = {
  heap = views.heap,
  path = views.path,
  types = types.show,
  status = status.list_unknown,
  restart = server.restart,
  log = function()
    vim.cmd.split(vim.fn.fnameescape(vim.lsp.log.get_filename()))
  end,
}

---@param table table<string, any>
---@return string[]
local function sorted_keys(table)
  return vim.fn.sort(vim.tbl_keys(table))
end

---@param options heapshape.Options
local function validate(options)
  vim.validate("options", options, "table")
  for name, value in pairs(options) do
    if not OPTION_TYPES[name] then
      local known = table.concat(sorted_keys(OPTION_TYPES), ", ")
      error(("heapshape: `%s` is not an option; the options are %s"):format(name, known), 3)
    end
    vim.validate(name, value, OPTION_TYPES[name])
  end
end

--- Only this server's namespace changes, and only if the user has no inline style of their own.
---@param client vim.lsp.Client
local function show_inline(client)
  local global = vim.diagnostic.config() or {}
  if not global.virtual_text and not global.virtual_lines then
    local pulled = client.server_capabilities.diagnosticProvider ~= nil
    vim.diagnostic.config({ virtual_text = true }, vim.lsp.diagnostic.get_namespace(client.id, pulled))
  end
end

---@param options heapshape.Options
local function create_autocommands(options)
  local group = vim.api.nvim_create_augroup("heapshape", {})
  vim.api.nvim_create_autocmd("FileType", { group = group, pattern = "c", callback = server.warn_if_missing })
  vim.api.nvim_create_autocmd("LspAttach", {
    group = group,
    callback = function(event)
      local client = vim.lsp.get_client_by_id(event.data.client_id)
      if client and client.name == server.NAME and options.inline ~= false then
        show_inline(client)
      end
    end,
  })
  vim.api.nvim_create_autocmd("User", {
    group = group,
    pattern = status.EVENT,
    callback = function(event)
      if options.lenses and event.data.state == "done" then
        vim.lsp.codelens.refresh({ bufnr = event.data.buffer })
      end
    end,
  })
end

local function create_command()
  local names = sorted_keys(SUBCOMMANDS)
  vim.api.nvim_create_user_command("Heapshape", function(command)
    local name, argument = command.args:match("^(%S*)%s*(.-)%s*$")
    if name == "types" and argument ~= "" then
      types.show(argument)
    elseif SUBCOMMANDS[name] and argument == "" then
      SUBCOMMANDS[name]()
    else
      server.tell("the subcommands are " .. table.concat(names, ", "), vim.log.levels.WARN)
    end
  end, {
    nargs = "?",
    desc = "Show the heap, the data structures, a finding's path or the status of the analysis",
    complete = function(prefix)
      return vim.tbl_filter(function(name)
        return vim.startswith(name, prefix)
      end, names)
    end,
  })
end

---@param options? heapshape.Options
function M.setup(options)
  if vim.fn.has("nvim-0.11") == 0 then
    return server.tell("this plugin needs Neovim 0.11 or later", vim.log.levels.ERROR)
  end
  options = options or {}
  validate(options)
  vim.lsp.config(server.NAME, {
    cmd = options.cmd,
    init_options = options.settings and { settings = options.settings },
  })
  create_autocommands(options)
  create_command()
  vim.lsp.enable(server.NAME)
  -- A plugin manager may call this only once a C file is open.
  if vim.bo.filetype == "c" then
    server.warn_if_missing()
  end
end

return M
