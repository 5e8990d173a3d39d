-- A second Neovim in a terminal buffer: keys go in, and the screen that a user would see comes out.
local Editor = {}
Editor.__index = Editor

local PATIENCE_MS = 90000
local plugin = vim.fs.dirname(vim.fs.dirname(vim.fs.abspath(debug.getinfo(1, "S").source:sub(2))))

--- Opens a copy of the sample, or `text`, with `init` as the user's configuration.
function Editor.open(init, text)
  local home = vim.fn.tempname()
  local self = setmetatable({ file = home .. "/project/list.c" }, Editor)
  vim.fn.mkdir(home .. "/project", "p")
  vim.fn.writefile(text or vim.fn.readfile(plugin .. "/../sample/list.c"), self.file)
  local prelude = ("vim.opt.runtimepath:append(%q)"):format(plugin)
  vim.fn.writefile({ prelude, unpack(vim.split(init, "\n")) }, home .. "/init.lua")

  vim.o.columns, vim.o.lines = 160, 60
  self.buffer = vim.api.nvim_create_buf(false, true)
  -- In a script, only a floating window can be larger than 80 by 24.
  vim.api.nvim_open_win(self.buffer, true, { relative = "editor", row = 0, col = 0, width = 160, height = 58 })
  self.job = vim.fn.jobstart({ vim.v.progpath, "-n", "-i", "NONE", "-u", home .. "/init.lua", "list.c" }, {
    term = true,
    cwd = home .. "/project",
    env = { XDG_CONFIG_HOME = home, XDG_DATA_HOME = home, XDG_STATE_HOME = home, XDG_CACHE_HOME = home },
  })
  return self
end

function Editor:type(keys)
  vim.fn.chansend(self.job, keys)
end

function Editor:lines()
  return vim.api.nvim_buf_get_lines(self.buffer, 0, -1, false)
end

function Editor:find(pattern)
  return vim.iter(self:lines()):find(function(line)
    return line:find(pattern)
  end)
end

local function await(condition, failure)
  assert(vim.wait(PATIENCE_MS, condition, 50), failure)
end

--- Waits for a line of the screen to match a Lua pattern, and returns it.
function Editor:sees(pattern)
  local line
  await(function()
    line = self:find(pattern)
    return line ~= nil
  end, "not on the screen: " .. pattern)
  return line
end

function Editor:stops_seeing(pattern)
  await(function()
    return not self:find(pattern)
  end, "still on the screen: " .. pattern)
end

function Editor:saves(pattern)
  self:type(":write\r")
  await(function()
    return table.concat(vim.fn.readfile(self.file), "\n"):find(pattern) ~= nil
  end, "not in the saved file: " .. pattern)
end

function Editor:close()
  vim.fn.jobstop(self.job)
  vim.fn.jobwait({ self.job }, PATIENCE_MS)
end

return Editor
