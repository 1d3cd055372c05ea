"""GGUF files, written from Hugging Face models of the Llama architecture."""

import json
from importlib.util import find_spec

import gguf
import pytest
from transformers import AutoModelForCausalLM, AutoTokenizer

needs_llama_cpp = pytest.mark.skipif(not find_spec("llama_cpp"), reason="no llama-cpp-python: run `make llama-cpp`")


def write_file(path, metadata, tensors=()):
    writer = gguf.GGUFWriter(path, "llama")
    for name, value in metadata.items():
        kind = gguf.GGUFValueType.UINT32 if type(value) is int else gguf.GGUFValueType.get_type(value)
        writer.add_key_value(name, value, kind)
    for name, tensor in tensors:
        writer.add_tensor(name, tensor)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return str(path)


def byte_level_vocabulary(tokenizer, split):
    merges = json.loads(tokenizer.backend_tokenizer.to_str())["model"]["merges"]
    special = {index for index, token in tokenizer.added_tokens_decoder.items() if token.special}
    described = {
        "model": "gpt2",
        "pre": split,
        "tokens": tokenizer.convert_ids_to_tokens(range(len(tokenizer))),
        "token_type": [3 if index in special else 1 for index in range(len(tokenizer))],
        "merges": list(map(" ".join, merges)),
        "bos_token_id": tokenizer.bos_token_id,
        "eos_token_id": tokenizer.eos_token_id,
    }
    template = {"tokenizer.chat_template": tokenizer.chat_template} if tokenizer.chat_template else {}
    return {f"tokenizer.ggml.{name}": value for name, value in described.items()} | template


def shape_of(config):
    shape = {
        "context_length": config.max_position_embeddings,
        "embedding_length": config.hidden_size,
        "block_count": config.num_hidden_layers,
        "feed_forward_length": config.intermediate_size,
        "attention.head_count": config.num_attention_heads,
        "attention.head_count_kv": config.num_key_value_heads,
        "attention.layer_norm_rms_epsilon": config.rms_norm_eps,
        "rope.freq_base": float(config.rope_parameters["rope_theta"]),
    }
    return {f"llama.{name}": value for name, value in shape.items()}


def _tensors(model):
    names, width = (
        gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, model.config.num_hidden_layers),
        model.config.head_dim,
    )
    for name, tensor in model.named_parameters():
        if name.endswith(("q_proj.weight", "k_proj.weight")):
            # llama.cpp rotates neighbouring features, and transformers those half a head apart.
            tensor = tensor.view(-1, 2, width // 2, tensor.shape[1]).swapaxes(1, 2).reshape(tensor.shape)
        tensor = tensor.detach().half() if tensor.ndim > 1 else tensor.detach().float()
        yield names.get_name(name, try_suffixes=[".weight"]), tensor.numpy()


def write_gguf(source, path, split):
    model, tokenizer = AutoModelForCausalLM.from_pretrained(source), AutoTokenizer.from_pretrained(source)
    return write_file(path, shape_of(model.config) | byte_level_vocabulary(tokenizer, split), _tensors(model))
